# susieR with its defaults, on each class's 0/1 indicator. Each line of input is a data set: its
# rows, its columns, and a file of doubles that holds X by columns and then y. Each line of output
# has the distinct sets of that data set, as columns numbered from 0.
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, "\t")[[1]]
  n <- as.integer(words[1])
  p <- as.integer(words[2])
  values <- readBin(words[3], "double", n * (p + 1))
  X <- matrix(values[seq_len(n * p)], n, p)
  y <- values[n * p + seq_len(n)]
  classes <- sort(unique(y))
  if (length(classes) == 2) classes <- classes[1]
  sets <- unlist(lapply(classes, function(k) {
    found <- suppressWarnings(suppressMessages(susieR::susie(X, as.numeric(y == k))))$sets$cs
    vapply(found, function(set) paste(sort(set) - 1, collapse = " "), "")
  }))
  cat(paste(unique(sets), collapse = ","), "\n", sep = "")
  flush(stdout())
}
