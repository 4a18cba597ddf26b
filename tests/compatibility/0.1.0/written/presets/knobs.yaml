params: {stay: 0.5, search: paper, particles: 100}
