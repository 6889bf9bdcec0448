# Times one fit of one R package through its public call. peers.py runs it:
#   Rscript peers.R PACKAGE DATA.csv OUTPUT SEED BURNIN DRAWS THIN A_AND_C LAGS FACTORS COVARIANCE_SD DYNAMIC
# OUTPUT.QUANTITY gets the draws (doubles, one element after another) and OUTPUT.info the timing.

args <- commandArgs(trailingOnly = TRUE)
package <- args[1]
data <- read.csv(args[2])
output <- args[3]
burnin <- as.integer(args[5])
draws <- as.integer(args[6])
thin <- as.integer(args[7])
shape <- as.numeric(args[8])
lags <- as.integer(args[9])
factors <- as.integer(args[10])
covariance_sd <- as.numeric(args[11])
dynamic <- as.logical(args[12])
suppressMessages(library(package, character.only = TRUE))

# The triple gamma with fixed a = c and a learned global scale; a = c = 1/2 is the horseshoe.
triple_gamma <- list(
  a_xi = shape, a_tau = shape, c_xi = shape, c_tau = shape,
  learn_a_xi = FALSE, learn_a_tau = FALSE, learn_c_xi = FALSE, learn_c_tau = FALSE
)
# The defaults of models.StochasticVolatility.
volatility <- list(bmu = 0, Bmu = 100, a0_sv = 25, b0_sv = 5, Bsigma_sv = 1)
chain <- list(
  mod_type = "triple", niter = burnin + draws * thin, nburn = burnin, nthin = thin,
  display_progress = FALSE
)

last_column <- function(x) as.numeric(x[, ncol(x)])

# Draws by flat coefficient: each equation's own coefficients, then its terms in earlier equations.
by_equation <- function(own, earlier) {
  do.call(cbind, lapply(seq_len(ncol(data)), function(i) {
    cbind(own(i), t(matrix(earlier[i, seq_len(i - 1), ], ncol = draws)))
  }))
}

peers <- list(
  shrinkTVP = list(
    fit = function() {
      given <- c(list(y ~ ., data = data, sv = TRUE, sv_param = volatility), chain, triple_gamma)
      if (dynamic) do.call(shrinkDTVP, c(given, iid = TRUE)) else do.call(shrinkTVP, given)
    },
    quantities = function(fit) {
      list(
        beta = sapply(fit$beta, last_column),
        sqrt_theta = abs(fit$theta_sr),
        log_variance = log(last_column(fit$sigma2)),
        volatility_scale = sqrt(fit$sv_sigma2)
      )
    }
  ),
  shrinkTVPVAR = list(
    fit = function() {
      prior <- c(triple_gamma, volatility)
      do.call(shrinkTVPVAR, c(list(data, p = lags, TVP_params_beta = prior, TVP_params_sigma = prior), chain))
    },
    quantities = function(fit) {
      last <- nrow(data) - lags
      beta <- function(i) {
        cbind(last_column(unclass(fit$beta_consts[[i]])), t(matrix(fit$beta[i, , , last, ], ncol = draws)))
      }
      list(
        beta = by_equation(beta, fit$pred_objs$final_A),
        sqrt_theta = abs(by_equation(function(i) t(fit$theta_sr[i, , ]), fit$pred_objs$theta_sr_SIGMA)),
        log_variance = log(fit$pred_objs$final_D),
        volatility_scale = sqrt(fit$pred_objs$sv_sigma2)
      )
    }
  ),
  bayesianVARs = list(
    fit = function() {
      y <- as.matrix(data)
      errors <- if (factors) {
        list(
          type = "factor", factor_factors = factors,
          factor_priorphiidi = c(25, 5), factor_priorphifac = c(25, 5)
        )
      } else {
        terms <- list(cholesky_U_prior = "HS")
        if (covariance_sd) terms <- list(cholesky_U_prior = "normal", cholesky_normal_sds = covariance_sd)
        c(terms, list(
          type = "cholesky", cholesky_priormu = c(0, 10),
          cholesky_priorphi = c(25, 5), cholesky_priorsigma2 = c(0.5, 0.5)
        ))
      }
      bvar(
        y, lags = lags, draws = draws * thin, burnin = burnin, thin = thin, prior_intercept = FALSE,
        prior_phi = specify_prior_phi(y, lags = lags, prior = "HS", global_grouping = "equation-wise"),
        prior_sigma = do.call(specify_prior_sigma, c(list(y, quiet = TRUE), errors)),
        quiet = TRUE
      )
    },
    quantities = function(fit) {
      m <- ncol(data)
      own <- list(
        log_variance = t(unclass(fit$logvar)[1, 1:m, ]),
        volatility_scale = t(unclass(fit$sv_para)[3, 1:m, ])
      )
      if (factors) {
        common <- sapply(seq_len(draws), function(d) {
          sds <- exp(unclass(fit$logvar)[1, m + 1:factors, d] / 2)
          covariance <- crossprod(t(matrix(fit$facload[, , d], m)) * sds)
          covariance[lower.tri(covariance, diag = TRUE)]
        })
        return(c(list(beta = t(matrix(fit$PHI, ncol = draws)), common_covariance = t(common)), own))
      }
      u <- array(0, c(m, m, draws))
      u[rep(upper.tri(diag(m)), draws)] <- unclass(fit$U)
      c(list(beta = by_equation(function(i) t(unclass(fit$PHI)[, i, ]), -aperm(u, c(2, 1, 3)))), own)
    }
  )
)

set.seed(as.integer(args[4]))
time <- system.time(fit <- peers[[package]]$fit())
quantities <- peers[[package]]$quantities(fit)
for (name in names(quantities)) {
  writeBin(as.numeric(quantities[[name]]), paste0(output, ".", name))
}
writeLines(
  c(
    time[["elapsed"]], time[["user.self"]] + time[["sys.self"]],
    paste0(package, " ", packageVersion(package), " (R ", getRversion(), ")"), extSoftVersion()[["BLAS"]]
  ),
  paste0(output, ".info")
)
