N: the mean size of the population
R₀: the infections that one case causes among susceptibles
η: the distance from the threshold, R₀ − 1
μ′: the share of deaths, as against recoveries, among the removals of the infected
s_ext: the action per individual for the disease to die out
x₁, x₂, p₁, p₂: the densities and momenta of the susceptible (1) and the infected (2)
x₂A: the density of the infected in the endemic state
Poisson: at independent random times
δs: the change in the action per individual
ξ: the rate of vaccination per individual
χ: the logarithmic susceptibility to vaccination
ν, ḡ: the mean frequency of the pulses of vaccination, and the share of the population that one removes
A_ext, A_av, A_fl: the factor by which vaccination raises the extinction rate, and its parts from the mean and the randomness
κ″: the second derivative in time of κ, which in Eq. 15 stands for N ḡ χ and not for the recovery rate
σ: the scaled strength of a pulse, ḡη²N/μβ
Δ_fl: the scaled fall of the barrier from the randomness of vaccination, (η/ν) ln A_fl
characteristic functional: the average of an exponential of the noise, which fixes all its statistics
