# One voice or one drum plays everything: its dullest sound finds the bass, its brightest a cymbal.
version: 1
corpus:
  - builtin:drums
  - builtin:mallets
  - builtin:strings
  - builtin:voices
params:
  reach: 1                # 0 looks for what is most like the input.
  release: 600
  grain_length: 250
  polyphony: 3
