N: the size of the population
m: the number of infected contacts that an infection takes
λ: the infection rate
λ_c: the least λ at which the disease can persist
η: the distance of the infection rate from its threshold
S: the action per individual, so that ⟨T⟩ grows as exp(N·S)
endemic: with the disease present at a steady level
