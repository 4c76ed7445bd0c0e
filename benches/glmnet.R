# Follows one path with glmnet: `Rscript glmnet.R FOLDER ROWS COLUMNS L1_RATIO THRESHOLD TYPE`.
# The folder holds the problem as raw arrays. This writes x there, and prints the seconds of the fit.

suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
shape <- as.integer(arguments[2:3])

doubles <- function(name) readBin(name, "double", file.size(name) / 8)
integers <- function(name) readBin(name, "integer", file.size(name) / 4)

a <- if (file.exists("indptr")) {
  new("dgCMatrix", x = doubles("a"), i = integers("indices"), p = integers("indptr"), Dim = shape)
} else {
  matrix(doubles("a"), shape[1], shape[2])
}
b <- doubles("b")
weights <- doubles("weights")
alphas <- doubles("alphas")

fit <- function(a, alphas) {
  glmnet(a, b,
    weights = weights, lambda = alphas, alpha = as.numeric(arguments[4]),
    thresh = as.numeric(arguments[5]), type.gaussian = arguments[6],
    standardize = FALSE, intercept = FALSE, maxit = 1e8
  )
}
# The first call loads code, so it is not timed.
invisible(fit(a[, 1:50], alphas[1]))
seconds <- system.time(found <- fit(a, alphas))[["elapsed"]]
writeBin(as.vector(as.matrix(found$beta)), "x")
cat(seconds)
