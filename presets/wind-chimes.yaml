# Bars that ring on after the note that struck them, so that each is heard for what it is.
version: 1
corpus: builtin:mallets
params:
  release: 3000           # ms in which a grain that is no longer wanted fades away.
  grain_length: 450
  polyphony: 4
  spread: 0.6
