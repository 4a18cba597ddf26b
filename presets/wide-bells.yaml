# Mallets an octave above the input, scattered between left and right. Try it under the dry sound.
version: 1
corpus: builtin:mallets
params:
  grain_pitch: 12         # Repitches the grains that were chosen. -12 makes gongs of them.
  spread: 1
  grain_length: 400
  polyphony: 8
