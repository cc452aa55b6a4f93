# Writes svyglm_input.csv.gz, a synthetic survey, and svyglm.csv. Run it in this folder.
suppressMessages(library(survey))
options(survey.lonely.psu = "adjust")
set.seed(1)

# Sixteen strata of two or three PSUs, which are numbered within each
psus <- data.frame(stratum = rep(101:116, rep(c(2, 2, 2, 3), 4)))
psus$psu <- ave(psus$stratum, psus$stratum, FUN = seq_along)
unit <- sample(nrow(psus), 900, replace = TRUE)
d <- psus[unit, ]
n <- nrow(d)
shared <- function(sd) rnorm(16, sd = sd)[d$stratum - 100] + rnorm(nrow(psus), sd = sd)[unit]
d$age <- round(50 + 10 * (rnorm(n) + shared(0.3)))
d$bmi <- round(27 + 4 * rnorm(n), 1)
d$smoker <- rbinom(n, 1, plogis(-0.7 + shared(0.4)))
d$y <- rbinom(n, 1, plogis(-0.6 + 0.04 * (d$age - 50) + 0.5 * d$smoker + shared(0.4)))
d$weight <- round(1000 * rlnorm(n, sdlog = 0.4) * ifelse(d$y == 1, 0.7, 1))
# The domain misses three PSUs and one whole stratum
d$domain <- runif(n) < 0.4 & !unit %in% c(1, 5, 8) & d$stratum != 110
# Other strata, of which two have a single PSU
d$lonely <- ifelse(d$stratum == 102 & d$psu == 2, 200, d$stratum)
d$bmi_gaps <- ifelse(runif(n) < 0.04 | unit == 3, NA, d$bmi)
write.csv(d, gzfile("svyglm_input.csv.gz"), row.names = FALSE, quote = FALSE)

design <- function(ids, strata) svydesign(ids, strata = strata, weights = ~weight, data = d, nest = TRUE)
whole <- design(~psu, ~stratum)
designs <- list(
  whole = whole,
  domain = subset(whole, domain),
  rows = design(~1, ~stratum),
  rows_domain = subset(design(~1, ~stratum), domain),
  lonely = design(~psu, ~lonely),
  unweighted = svydesign(~psu, strata = ~stratum, weights = rep(1, n), data = d, nest = TRUE),
  complete = subset(whole, !is.na(bmi_gaps))
)
exact <- glm.control(epsilon = 1e-12)
row <- function(case, term, estimate, std_error, design) {
  data.frame(case, term, estimate = signif(estimate, 10), std_error = signif(std_error, 10), df = degf(design))
}
rows <- lapply(names(designs), function(case) {
  fit <- svyglm(y ~ age + bmi + smoker, designs[[case]], family = quasibinomial, control = exact)
  row(case, names(coef(fit))[-1], coef(fit)[-1], SE(fit)[-1], designs[[case]])
})

fit <- svyglm(y ~ age + bmi + smoker, whole, family = quasibinomial, control = exact)
wald <- regTermTest(fit, ~ bmi + smoker)
alone <- svyglm(y ~ smoker, whole, family = quasibinomial, control = exact)
# The risk difference of smoking, by a jackknife that repeats the fit and the averaging
risk_difference <- function(w, data) {
  data$w <- w / mean(w)
  fit <- glm(y ~ age + bmi + smoker, quasibinomial, data, weights = w)
  risk <- function(value) predict(fit, transform(data, smoker = value), type = "response")
  weighted.mean(risk(1) - risk(0), w)
}
effect <- withReplicates(as.svrepdesign(whole, type = "JKn"), risk_difference)
share <- svymean(~y, whole)
rows <- c(rows, list(
  row("wald", "bmi + smoker", drop(wald$Ftest * wald$df), NA, whole),
  row("alone", "smoker", coef(alone)[2], SE(alone)[2], whole),
  row("effect", "smoker", coef(effect), SE(effect), whole),
  row("share", "y", coef(share), drop(SE(share)), whole)
))
write.csv(do.call(rbind, rows), "svyglm.csv", row.names = FALSE, quote = FALSE)
cat("survey", format(packageVersion("survey")), "\n")
