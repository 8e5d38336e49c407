# As dump() and stan_rdump() write values.
"N" <- 3L
x <-
structure(c(1, 2, -Inf, NA, 5e-1, 6), .Dim = 2:3)
y = 4:2; none <- integer(0)
frame <- structure(list(dose = structure(c(3L, 1L), levels = c("low", "mid", "high"), class = c("ordered",
"factor")), day = structure(c(19783, 19780), class = "Date"), site = c("caf\u00e9", 'bar'), is = c(TRUE, FALSE)),
class = "data.frame", row.names = c(NA, -2L))
