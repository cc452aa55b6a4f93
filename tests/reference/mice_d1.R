# Writes mice_d1.json: logistic fits to imputations of synthetic data, and their D1 tests.
# Run it in this folder with `Rscript mice_d1.R`. It needs the packages mice and mitml.
library(mice)
set.seed(1)
n <- 300
level <- factor(sample(1:5, n, replace = TRUE))
x <- rnorm(n)
z <- rnorm(n)
y <- rbinom(n, 1, plogis(0.3 * x + 0.6 * (level == 2)))
level[runif(n) < 0.3] <- NA
x[runif(n) < 0.3] <- NA
numbers <- function(values) paste0("[", paste(sprintf("%.12g", values), collapse = ", "), "]")
cases <- character()
for (m in c(2, 5)) {
  imputed <- mice(data.frame(y, level, x, z), m = m, printFlag = FALSE)
  full <- with(imputed, glm(y ~ level + x + z, family = binomial))
  without_level <- with(imputed, glm(y ~ x + z, family = binomial))
  without_both <- with(imputed, glm(y ~ level, family = binomial))
  # mice::D1 always applies a small-sample df, which fails for two imputations. So the p-values
  # come from the mitml function that it calls. With five imputations, the two must agree.
  tests <- sapply(list(without_level, without_both), function(null) D1(full, null, dfcom = 1e12)$result)
  plain <- sapply(list(without_level, without_both), function(null)
    mitml::testModels(as.mitml.result(full), as.mitml.result(null), method = "D1")$test)
  stopifnot(m == 2 || isTRUE(all.equal(tests[4, ], plain[4, ])))
  cases <- c(cases, sprintf(
    '{"m": %d,\n"estimates": %s,\n"covariances": %s,\n"d1": %s,\n"p": %s}', m,
    numbers(sapply(full$analyses, function(fit) coef(fit)[-1])),
    numbers(sapply(full$analyses, function(fit) vcov(fit)[-1, -1])),
    numbers(tests[1, ]), numbers(plain[4, ])
  ))
}
versions <- sprintf("mice %s, mitml %s", packageVersion("mice"), packageVersion("mitml"))
cat(sprintf('{"versions": "%s", "cases": [\n%s\n]}\n', versions, paste(cases, collapse = ",\n")), file = "mice_d1.json")
