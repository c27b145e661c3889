"""The jump model in mpmath, straight from its definition."""

import mpmath as mp


def shortfall(strike, maturity, rate, asset, debt, sigma, jump_rate=0, jump_mean=0, jump_vol=0, terms=150):
    """Q(V_T < strike · B) and E (strike − V_T / B)⁺."""
    if strike == 0:
        return mp.mpf(0), mp.mpf(0)
    strike, t, rate, asset, sigma, jump_mean, jump_vol = map(
        mp.mpf, (strike, maturity, rate, asset, sigma, jump_mean, jump_vol)
    )
    count, growth = jump_rate * t, mp.exp(jump_mean + jump_vol**2 / 2)
    weight, forward = mp.exp(-count), asset / debt * mp.exp(rate * t - count * (growth - 1))
    below = put = 0
    for n in range(terms if jump_rate else 1):
        deviation = mp.sqrt(sigma**2 * t + n * jump_vol**2)
        d = mp.log(forward / strike) / deviation - deviation / 2
        below += weight * mp.ncdf(-d)
        put += weight * (strike * mp.ncdf(-d) - forward * mp.ncdf(-d - deviation))
        weight, forward = weight * count / (n + 1), forward * growth
    return below, put


def measures(attach, detach, maturity, rate, *firm):
    """Price, spread, default probability and mean recovery."""
    with mp.workdps(120):
        lower, upper, whole = (shortfall(strike, maturity, rate, *firm) for strike in (attach, detach, 1))
        loss = (upper[1] - lower[1]) / (mp.mpf(detach) - attach)
        values = (
            mp.exp(-mp.mpf(rate) * maturity) * (1 - loss),
            -mp.log1p(-loss) / maturity,
            whole[0],
            1 - loss / whole[0],
        )
        return [float(value) for value in values]
