# Writes penalties.csv. Run it in this folder with: Rscript penalties.R
library(glmnet)
data <- read.csv("input.csv")
x <- as.matrix(data[, !names(data) %in% c("y", "weight")])
# A mean of 1, since glmnet rescales the factors to that
factors <- c(0, 2, rep(c(0.5, 1.5), (ncol(x) - 2) / 2))
cases <- expand.grid(
  type = c("ungrouped", "grouped"), l1_ratio = c(1, 0.5, 0), weighted = c(FALSE, TRUE),
  stringsAsFactors = FALSE
)
rows <- lapply(seq_len(nrow(cases)), function(i) {
  case <- cases[i, ]
  fit <- glmnet(
    x, data$y, family = "multinomial", type.multinomial = case$type, alpha = case$l1_ratio,
    lambda = c(0.3, 0.1, 0.03), standardize = case$weighted,
    weights = if (case$weighted) data$weight else rep(1, nrow(x)),
    penalty.factor = if (case$weighted) factors else rep(1, ncol(x)),
    control = list(thresh = 1e-18, maxit = 1e7)
  )
  p <- predict(fit, x[1:20, ], type = "response")[, , 3]
  data.frame(case, row = 0:19, p = signif(p, 10), row.names = NULL)
})
write.csv(do.call(rbind, rows), "penalties.csv", row.names = FALSE, quote = FALSE)
cat("glmnet", format(packageVersion("glmnet")), "\n")
