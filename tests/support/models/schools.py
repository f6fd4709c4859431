"""Each row is normal about its own effect."""


def log_likelihood(data, effect, error):
    return -0.5 * ((data - effect) / error) ** 2
