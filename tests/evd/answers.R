# Draws synthetic samples, and records what R's evd makes of them.
#
#     Rscript tests/evd/answers.R
#
# It rewrites samples.csv, answers.csv and versions.txt beside itself, and needs only evd.

library(evd)

folder <- dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
periods <- c(10, 100)
threshold <- 20
record_years <- 40

# By default optim stops at about four digits, which would hide a small fault in either package.
tight <- function(steps) list(reltol = 1e-15, maxit = 5000, parscale = steps, ndeps = 0 * steps + 1e-4)

# A fit from evd's own start, then again from its result, in steps scaled by its standard errors.
polished <- function(fitter, ...) {
  rough <- do.call(fitter, list(..., control = list(maxit = 5000)))
  settings <- list(start = as.list(fitted(rough)), control = tight(10 * std.errors(rough)))
  fit <- do.call(fitter, c(list(...), settings))
  stopifnot(fit$convergence == "successful")
  fit
}

# The 95% limits, which evd interpolates in a trace of the profile deviance. If they do not
# enclose the estimate, its search has lost the profile, and they are NA.
profile_limits <- function(fit, name) {
  mesh <- std.errors(fit)[[name]] / 50
  capture.output(trace <- profile(fit, which = name, conf = 0.97, mesh = mesh,
                                  control = tight(10 * std.errors(fit)[-1])))
  limits <- as.numeric(confint(trace))
  estimate <- fitted(fit)[[name]]
  if (limits[1] < estimate && estimate < limits[2]) limits else c(NA, NA)
}

# `fit_level` fits the same model with the level of a period as its first parameter.
answers_of <- function(case, fit, fit_level) {
  errors <- setNames(std.errors(fit), paste0(names(fitted(fit)), "_error"))
  values <- c(fitted(fit), errors, log_likelihood = as.numeric(logLik(fit)))
  for (period in periods) {
    by_level <- fit_level(period)
    name <- names(fitted(by_level))[1]
    level <- c(fitted(by_level)[1], std.errors(by_level)[1], profile_limits(by_level, name))
    values[paste0("level_", period, c("", "_error", "_lower", "_upper"))] <- level
  }
  data.frame(case, quantity = names(values), value = signif(values, 11))
}

gev_answers <- function(case, ...) {
  x <- samples[[case]]
  answers_of(case, polished(fgev, x, ...), function(period) polished(fgev, x, ..., prob = 1 / period))
}

gpd_answers <- function(case) {
  x <- samples[[case]]
  fit <- function(...) polished(fpot, x, threshold, npp = length(x) / record_years, ...)
  answers_of(case, fit(), function(period) fit(mper = period))
}

set.seed(1, kind = "Mersenne-Twister")
warming <- round(seq(-1.2, 0, length.out = 70), 4)  # Levels are those of the last year, at 0.
samples <- list(
  gev_heavy = rgev(60, 40, 12, 0.2),
  gev_bounded = rgev(80, 33, 1.8, -0.2),
  gev_short = rgev(25, 300, 90, 0.05),
  gumbel = rgumbel(50, 25, 7),
  gev_trend = rgev(70, 35 + 2 * warming, 1.5, -0.1),
  gpd_heavy = rgpd(120, threshold, 8, 0.15),
  gpd_bounded = rgpd(200, threshold, 3, -0.2)
)
samples <- lapply(samples, round, 4)  # So that the file holds exactly what was fitted.

answers <- rbind(
  gev_answers("gev_heavy"),
  gev_answers("gev_bounded"),
  gev_answers("gev_short"),
  gev_answers("gumbel", shape = 0),
  gev_answers("gev_trend", nsloc = data.frame(warming)),
  gpd_answers("gpd_heavy"),
  gpd_answers("gpd_bounded")
)

columns <- c(samples, list(warming = warming))
padded <- data.frame(lapply(columns, "length<-", max(lengths(columns))))
write.csv(padded, file.path(folder, "samples.csv"), row.names = FALSE, quote = FALSE, na = "")
write.csv(answers, file.path(folder, "answers.csv"), row.names = FALSE, quote = FALSE)
writeLines(c(R.version.string, paste("evd", packageVersion("evd"))), file.path(folder, "versions.txt"))
