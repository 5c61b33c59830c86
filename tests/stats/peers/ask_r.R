# Fit the mixed models to one study, and print lines of: model, field, name, value. See make_answers.py.
suppressMessages({
  library(ordinal)
  library(lme4)
})

votes <- read.csv(commandArgs(trailingOnly = TRUE)[1], stringsAsFactors = TRUE)
votes$extreme <- votes$score %in% c(1, 5)
votes$score <- ordered(votes$score)
labs <- levels(votes$lab)

say <- function(model, field, values) {
  keys <- if (is.null(names(values))) "" else names(values)
  if (is.numeric(values)) values <- sprintf("%.10g", values)
  cat(paste(model, field, keys, values, sep = "\t"), sep = "\n")
}

say_call <- function(model, call) say(model, "call", deparse1(call, width.cutoff = 500))

say_effects <- function(model, kind, effects) say(model, kind, setNames(effects[[1]], rownames(effects)))

for (package in c("base", "ordinal", "lme4")) {
  say("versions", if (package == "base") "R" else package, format(packageVersion(package)))
}

# Shared thresholds, random stimulus and rater.
fit <- clmm(score ~ 1 + (1 | stimulus) + (1 | rater), data = votes, link = "probit")
say_call("clmm", fit$call)
say("clmm", "tau", fit$alpha)
say("clmm", "tau_se", sqrt(diag(vcov(fit)))[names(fit$alpha)])
say("clmm", "sd", sapply(ordinal::VarCorr(fit), function(variance) sqrt(variance[1, 1])))
say("clmm", "log_likelihood", as.numeric(logLik(fit)))
say_effects("clmm", "stimulus", ordinal::ranef(fit)$stimulus)
say_effects("clmm", "rater", ordinal::ranef(fit)$rater)

# Thresholds per lab, random stimulus. clmm2 warns of a final gradient of about 2e-5, which is harmless.
fit <- clmm2(score ~ 1, nominal = ~lab, random = stimulus, data = votes, link = "probit", Hess = TRUE)
say_call("clmm2", fit$call)
# The coefficients are the first lab's thresholds, and then each other lab's differences from those.
per_lab <- nlevels(votes$score) - 1
to_thresholds <- kronecker(cbind(1, contr.treatment(length(labs))), diag(per_lab))
rownames(to_thresholds) <- paste0(rep(labs, each = per_lab), " tau", seq_len(per_lab))
fixed <- seq_len(ncol(to_thresholds))
covariance <- to_thresholds %*% vcov(fit)[fixed, fixed] %*% t(to_thresholds)
say("clmm2", "tau", drop(to_thresholds %*% coef(fit)[fixed]))
say("clmm2", "tau_se", sqrt(diag(covariance)))
say("clmm2", "sd", c(stimulus = unname(fit$stDev)))
say("clmm2", "log_likelihood", as.numeric(logLik(fit)))
say("clmm2", "stimulus", setNames(fit$ranef, levels(votes$stimulus)))

# Extreme responses. With its default tolPwrss of 1e-7, glmer stops short of the random effects' mode. That moves the
# estimates here by up to 0.001, and the standard errors by 0.6%.
fit <- glmer(
  extreme ~ -1 + lab + (1 | stimulus),
  data = votes, family = binomial, control = glmerControl(tolPwrss = 1e-12)
)
say_call("glmer", getCall(fit))
say("glmer", "alpha", setNames(lme4::fixef(fit), labs))
say("glmer", "alpha_se", setNames(sqrt(diag(as.matrix(vcov(fit, use.hessian = TRUE)))), labs))
say("glmer", "sd", c(stimulus = unname(getME(fit, "theta"))))
say("glmer", "log_likelihood", as.numeric(logLik(fit)))
