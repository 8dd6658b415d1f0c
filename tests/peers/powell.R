# Writes censored samples and quantreg's Powell fits to them. Run it here: Rscript powell.R
suppressMessages(library(quantreg))
set.seed(1)

n <- 1000
d <- data.frame(a = rnorm(n), b = runif(n, -1.7, 1.7), d = rbinom(n, 1, 0.3))
d$normal <- d$a + 0.5 * d$b + 0.5 * d$d + rnorm(n)
d$uneven <- d$a + 0.5 * d$b + 0.5 * d$d + (1 + 0.3 * d$b) * rt(n, 4)
d$shift <- sample(c(-0.5, 0, 0.5), n, replace = TRUE)
d <- round(d, 3)
write.csv(d, gzfile("powell.csv.gz"), row.names = FALSE)

cases <- expand.grid(response = c("normal", "uneven"), case = 1:4, stringsAsFactors = FALSE)
cases$side <- c("cap", "cap", "floor", "floor")[cases$case]
cases$tau <- c(0.5, 0.75, 0.25, 0.5)[cases$case]
cases$limit <- c(0.6, 1.4, -1, -0.6)[cases$case]
cases$by_row <- c(0, 1, 0, 1)[cases$case]
fits <- t(sapply(seq_len(nrow(cases)), function(k) with(cases[k, ], {
  yc <- limit + by_row * d$shift
  y <- (if (side == "cap") pmin else pmax)(d[[response]], yc)
  censored <- Curv(y, yc, ctype = if (side == "cap") "right" else "left")
  drop(coef(crq(censored ~ a + b + d, taus = tau, data = d, method = "Powell")))
})))
colnames(fits) <- c("Intercept", "a", "b", "d")
write.csv(cbind(cases[-2], fits), "powell_answers.csv", row.names = FALSE)
