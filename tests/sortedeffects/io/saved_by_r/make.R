# Writes the files in this folder. Run it here: Rscript make.R
people <- data.frame(
  id = 1:4,
  pay = c(0.1, NA, -2.5, 1e300),
  children = c(2L, 0L, NA, 1L),
  hired = c(TRUE, FALSE, NA, TRUE),
  name = c("Zo\u00eb", NA, iconv("Jos\u00e9", "UTF-8", "latin1"), "NA"),
  school = factor(c("low", "high", NA, "mid"), c("low", "mid", "high", "unused")),
  grade = factor(c("b", "a", "b", "a"), c("b", "a"), ordered = TRUE),
  start = as.Date(c("2024-01-31", NA, "1969-12-31", "2000-02-29")),
  seen = as.POSIXct(c("2024-01-31 09:30:00", NA, NA, NA), tz = "UTC"),
  code = as.character(c(1, 100000, 0.5, 7))
)
saveRDS(people, "people.rds")
saveRDS(people, "people_version_2.rds", version = 2, compress = "bzip2")
firms <- data.frame(size = c(10, 20), row.names = c("Acme", "Bolt"))
firms$staff <- list(1:2, 3)
helper <- compiler::cmpfun(function(x) stop("never run"))
fit <- lm(dist ~ speed, cars[1:3, ])
save(helper, fit, people, firms, file = "workspace.rda", compress = "xz")
saveRDS(1:3, "vector.rds")
saveRDS(data.frame(id = 1:2e9), "two_billion_rows.rds")
small <- data.frame(pay = c(1.5, NA, 3), race = c("white", "black", NA), hired = c(TRUE, FALSE, TRUE))
write.csv(small, "write_csv.csv")
write.csv2(small, "write_csv2.csv")
write.table(small, "write_table.txt")
