# Time R's cumulative link mixed models on CCRIQ, without their Hessians where that can be switched off.
suppressMessages(library(ordinal))
votes <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
votes$score <- ordered(votes$score)
both <- system.time(a <- clmm(score ~ 1 + (1 | stimulus) + (1 | rater), data = votes, link = "probit", Hess = FALSE))
labs <- system.time(b <- clmm2(score ~ 1, nominal = ~lab, random = stimulus, data = votes, link = "probit"))
cat(sprintf('{"clmm": [%f, %f], "clmm2": [%f, %f]}\n', both[["elapsed"]], logLik(a), labs[["elapsed"]], logLik(b)))
