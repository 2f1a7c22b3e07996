"""Further groups, such as sites and clinicians, which tie clusters together: Σ = Σ₀ + WΛWᵀ.

W holds the indicators of each row's levels, and Λ their variances. Σ₀, the other terms, is solved cluster by
cluster. That leaves a system in the levels alone, with the matrix Λ⁻¹ + A, where A = WᵀΣ₀⁻¹W.

A "membership" is a cluster together with one level that it has. Arrays are indexed by the n rows, the c
clusters, the p memberships, the m levels or the k grouping columns.
"""
