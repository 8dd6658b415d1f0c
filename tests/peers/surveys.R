# Writes a survey and R's standard errors for it. Run it in this folder: Rscript surveys.R
# It needs the packages survey, quantreg and mitools.
suppressMessages({library(survey); library(quantreg); library(mitools)})
set.seed(1)

# 100 strata of two clusters, of 15 rows each.
n <- 3000
psu <- rep(1:200, each = 15)
shared <- function() rnorm(200)[psu]
d <- data.frame(stratum = (psu + 1) %/% 2, psu = 2 - psu %% 2, w = exp(0.4 * rnorm(n)))
d$a <- rnorm(n)
d$b <- 0.6 * shared() + 0.8 * rnorm(n)
d$c <- shared()
d$y <- 1 + d$a + 0.5 * d$b - 0.5 * d$c + 0.4 * shared() + rnorm(n)

# Ten Bayesian imputations of a, which is missing more often where y is high.
gap <- runif(n) < plogis(0.5 * d$y - 1)
model <- lm(a ~ y + b + c, d[!gap, ])
for (k in 1:10) {
  sd <- sigma(model) * sqrt(model$df.residual / rchisq(1, model$df.residual))
  drawn <- coef(model) + drop(rnorm(4) %*% chol(vcov(model))) * sd / sigma(model)
  filled <- drop(model.matrix(~ y + b + c, d) %*% drawn) + sd * rnorm(n)
  d[[paste0("a", k)]] <- ifelse(gap, filled, d$a)
}
d <- round(d, 2)
write.csv(d, gzfile("survey.csv.gz"), row.names = FALSE)

answers <- NULL
store <- function(case, estimate, se, missing = NA) {
  terms <- c("Intercept", "a", "b", "c")
  answers <<- rbind(answers, data.frame(case, term = terms, estimate, se, missing))
}
f <- y ~ a + b + c
design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE)

brr <- as.svrepdesign(design, "BRR", mse = TRUE)
factors <- weights(brr, "replication")[!duplicated(psu), ]
write.csv(factors, gzfile("survey_brr.csv.gz"), row.names = FALSE)
for (tau in c(0.5, 0.75)) {
  found <- withReplicates(brr, function(w, data) {
    used <- w > 0
    rq.wfit(model.matrix(f, data)[used, ], data$y[used], tau, w[used], method = "fn")$coefficients
  })
  store(paste("brr", tau), coef(found), SE(found))
}

for (case in list(list("svyglm", design), list("svyglm subset", subset(design, c > -0.5)))) {
  found <- svyglm(f, case[[2]])
  store(case[[1]], coef(found), SE(found))
}

# Rubin's rules, as if the rows were independent.
fits <- lapply(1:10, function(k) {
  summary(rq(f, 0.5, transform(d, a = d[[paste0("a", k)]])), se = "nid", covariance = TRUE)
})
pooled <- MIcombine(lapply(fits, function(s) s$coefficients[, 1]), lapply(fits, function(s) s$cov))
store("rubin", coef(pooled), SE(pooled), pooled$missinfo)

# And with the design.
tables <- imputationList(lapply(1:10, function(k) transform(d, a = d[[paste0("a", k)]])))
each <- svydesign(~psu, strata = ~stratum, weights = ~w, data = tables, nest = TRUE)
pooled <- MIcombine(with(each, svyglm(y ~ a + b + c)))
store("rubin svyglm", coef(pooled), SE(pooled), pooled$missinfo)

write.csv(answers, "survey_answers.csv", row.names = FALSE)
