# The R package BVAR under the dummy priors, for levels.py: Rscript levels.R data.csv scales.csv out.csv own|theirs
# "own" takes the dummies from the rows that serve only as lags, as shrinkzoo does; "theirs" is BVAR's default.
args <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace("BVAR", quietly = TRUE)) quit(status = 3)
data <- as.matrix(read.csv(args[1]))
lags <- 5
start <- colMeans(data[1:lags, ])
rows <- function(y, intercept) list(Y = y, X = cbind(intercept, y[, rep(seq_along(start), lags), drop = FALSE]))
dummy <- function(make) BVAR::bv_dummy(mode = 1, sd = 1, min = 1e-4, max = 50, fun = function(Y, lags, par) make(par))
own <- args[4] == "own"
priors <- BVAR::bv_priors(
  hyper = "auto",
  mn = BVAR::bv_minnesota(
    lambda = BVAR::bv_lambda(mode = 0.2, sd = 0.4), psi = BVAR::bv_psi(mode = read.csv(args[2])[, 1]^2), var = 1e7
  ),
  soc = if (own) dummy(function(par) rows(diag(start) / par, 0)) else BVAR::bv_soc(),
  sur = if (own) dummy(function(par) rows(t(start) / par, 1 / par)) else BVAR::bv_sur()
)
set.seed(1)
fit <- BVAR::bvar(
  data, lags, n_draw = 50000, n_burn = 10000, n_thin = 10, priors = priors, verbose = FALSE,
  mh = BVAR::bv_metropolis(scale_hess = 0.01, adjust_acc = TRUE)
)
draws <- nrow(fit$hyper)
write.csv(cbind(fit$hyper, matrix(fit$beta, draws), matrix(fit$sigma, draws)), args[3], row.names = FALSE)
cat(format(packageVersion("BVAR")))
