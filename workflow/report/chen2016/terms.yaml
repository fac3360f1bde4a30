N: the size of the population
m: the number of infected contacts that an infection takes
λ: the infection rate
λ_c, λc: the least λ at which the disease can persist
η: the distance of the infection rate from its threshold
S: the action per individual, so that ⟨T⟩ grows as exp(N·S)
x_m: the density x at which the endemic state first appears, (m − 1)/m
endemic: with the disease present at a steady level
