# limma with its defaults, for one class against the rest. Each line of input names a CSV file whose
# first column is the class's indicator, and says how many of the next columns are covariates. The
# file is replaced by limma's table for the other columns, and a line of output says that it is ready.
suppressMessages(library(limma))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, "\t")[[1]]
  table <- as.matrix(read.csv(words[1], check.names = FALSE, colClasses = "numeric"))
  design <- seq_len(1 + as.integer(words[2]))
  fit <- eBayes(lmFit(t(table[, -design]), cbind(1, table[, design])))
  write.csv(topTable(fit, coef = 2, number = Inf, sort.by = "P"), words[1])
  cat("ready\n")
  flush(stdout())
}
