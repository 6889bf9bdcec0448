# Uhlig's signs in the R package BVAR, for signs.py: Rscript signs.R data.csv draws
# Prints the version, the seconds of the search with its responses, and the draws that it identified.
args <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace("BVAR", quietly = TRUE)) quit(status = 3)
data <- as.matrix(read.csv(args[1]))
set.seed(1)
loose <- BVAR::bv_priors(hyper = "lambda", mn = BVAR::bv_minnesota(lambda = BVAR::bv_lambda(5, 0.01, 4.9, 5.1)))
fit <- BVAR::bvar(data, 12, n_draw = as.integer(args[2]) + 10, n_burn = 10, priors = loose, verbose = FALSE)
signs <- matrix(NA, ncol(data), ncol(data))
signs[match(c("i", "yd", "p", "rnb"), colnames(data)), 1] <- c(1, -1, -1, -1)
seconds <- system.time(found <- BVAR::irf(fit, BVAR::bv_irf(61, sign_restr = signs, sign_lim = 10000)))[["elapsed"]]
cat(format(packageVersion("BVAR")), seconds, dim(found$irf)[1])
