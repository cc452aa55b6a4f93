# Writes survey_wald_input.csv.gz and survey_wald.csv. Run it in this folder.
suppressMessages({library(survey); library(nnet)})
set.seed(1)

n <- 4000
psu <- sample(200, n, replace = TRUE)
shares <- c(0.45, 0.3, 0.15, 0.1)
usual <- sample(4, 200, replace = TRUE, prob = shares)
level <- ifelse(runif(n) < 0.5, usual[psu], sample(4, n, replace = TRUE, prob = shares))
age <- round(rnorm(n), 2)
log_odds <- cbind(0.4 * age + 0.45 * (level == 2), 0.5 * (level == 3) - 0.7, 0)
log_odds <- log_odds + matrix(rnorm(600, sd = 0.5), 200)[psu, ]
y <- max.col(log_odds - log(-log(matrix(runif(3 * n), n))))
d <- data.frame(y = c("a", "b", "c")[y], region = c("north", "east", "south", "west")[level],
                age, psu, weight = round(rlnorm(n, sdlog = 0.4), 2))
write.csv(d, gzfile("survey_wald_input.csv.gz"), row.names = FALSE, quote = FALSE)

design <- svydesign(~psu, weights = ~weight, data = d)
fit <- svyglm(I(y == "a") ~ region + age, design, family = quasibinomial)
two <- regTermTest(fit, ~region)

# survey has no multinomial model, so its jackknife supplies the covariance of nnet's fit.
slopes <- function(w, data) {
  data$w <- w
  fit <- multinom(y ~ region + age, data, weights = w, trace = FALSE, reltol = 1e-12)
  as.vector(coef(fit)[, 2:4])
}
three <- withReplicates(as.svrepdesign(design, type = "JK1"), slopes)
wald <- drop(coef(three) %*% solve(vcov(three), coef(three)))

write.csv(data.frame(
  case = c("two classes", "three classes"),
  statistic = c(two$Ftest * two$df, wald),
  df = c(two$df, 6),
  p_value = c(two$p, pf(wald / 6, 6, degf(design), lower.tail = FALSE)),
  survey = as.character(packageVersion("survey"))
), "survey_wald.csv", row.names = FALSE, quote = FALSE)
