# Writes the workspace* files of this folder: Rscript workspace.R. It needs haven and bit64.
odd <- tibble::tibble(
  hmisc = structure(factor(c("b", "a", NA)), class = c("labelled", "factor"), label = "Group"),
  hmisc_date = structure(c(16101, 16102, NA), class = c("labelled", "Date")),
  named = setNames(factor(c("u", NA, "v")), c("p", "q", "r")),
  named_count = c(p = 1L, q = NA, r = 3L),
  sex = haven::labelled(c("m", "f", NA), c(Male = "m", Female = "f")),
  classless = structure(c(1, 2, 9), labels = c(yes = 1, no = 2), na_values = 9),
  foreign = structure(c(2, 1, 2), value.labels = c(high = "2", low = "1")),
  far = as.Date(c("9999-12-31", "1583-01-01", NA)),
  far_time = as.POSIXct(c("9999-12-31 23:59:59", "1583-01-01 00:00:00", NA), tz = "UTC"),
  down = 3:1,
  spelt = as.character(c(10L, NA, 30L)),
  sorted = sort(c(2.5, 0.5, 1.5)),
  big = bit64::as.integer64(c("9007199254740993", NA, "1")),
  stay = as.difftime(c(1, 2.5, 40), units = "days"),
  latin = iconv(c("Köln", "Lund", NA), "UTF-8", "latin1"),
  calls = list(mean, function(x) x, NULL),
  grid = matrix(1:6, 3)
)
twice <- compiler::cmpfun(function(x) for (i in 1:2) x <- x + 1)
nested <- compiler::cmpfun(eval(bquote(function(x) .(twice)(x))))
model <- glm(c(0, 1, 0, 1) ~ c(1, 2, 3, 5), binomial)
bytes <- as.raw(1:3)
stats <- as.environment("package:stats")
place <- new.env()
place$self <- place
save(nested, model, bytes, stats, place, odd, file = "workspace.rda", compress = "xz")
odd$calls <- NULL
save(odd, file = "workspace_ascii.rda", ascii = TRUE, version = 2, compress = TRUE)
writeBin(memCompress(serialize(list(odd = odd, n = 3), NULL, xdr = FALSE), "xz"), "workspace_native.rds")
saveRDS(data.frame(y = 1:2, town = c("\xce\xec\xf1\xea", "b")), "workspace_cp1251.rds", version = 2)
save(odd, stats, file = "workspace_beyond.rda", ascii = TRUE, compress = TRUE)
