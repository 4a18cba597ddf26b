# Strings that take on the input's vowels: talk or sing into it.
version: 1
corpus: builtin:strings
params:
  match_eq: 1             # Filters the grains toward the input's spectrum. 0.5 keeps more string.
  grain_length: 250
  polyphony: 7
  pan_follow: 1           # The output sits where the input does.
