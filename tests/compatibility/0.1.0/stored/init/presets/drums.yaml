version: 1
corpus:
- ../drums/
params:
  # grain_length: 190    # How long grains run (25 to 4000 ms)
  # fit: 0.9             # 0 wanders through the corpus, 1 follows the input most closely (0 to 1)
  # polyphony: 5         # Grains sounding at once (1 to 16)
  # pitch_shift: 0       # Shifts the target, so other grains are chosen (-24 to 24 semitones)
