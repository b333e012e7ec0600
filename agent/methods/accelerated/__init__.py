"""StochaLM inside a proximal-point loop with momentum (after Catalyst, by Lin, Mairal and Harchaoui).

Visits use f0 + (κ/2)·Σ W_k·(x_k − z_k)², and each round is one outer step, which moves z. The g_i carry over, and the
certificate is that of the original problem. The loop has no proof of convergence; the certificate makes it safe.

    method      the visit, and what an agent adds to a round
    state       what the token carries for it
    outer_step  the new z, with momentum
    kappa       the choice of κ
    metric      the choice of W, which evens out columns of different sizes
    safeguard   what is done when the gap stops falling
"""

from agent.methods.accelerated.method import Accelerated

__all__ = ["Accelerated"]
