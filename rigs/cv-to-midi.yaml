# A modular, through a CV-to-MIDI module. docs/reference/modular.md says how to set the module up.
#   concat-server serve --config rigs/cv-to-midi.yaml --monitor
version: 1

params:
  input_gain: -12  # A start for modular levels. It cannot mend an input that clips.

midi:
  # inputs: [VCMC]       # Part of the module's name, from `concat-server devices`.
  default_ccs: false     # Only the maps below act.
  program_change: false  # A stray voltage must not swap presets.
  feedback: false        # The module has nothing to show it on.
  # `pickup` stays off: a voltage should act at once.

  map:
    # Voltages, as 14-bit pairs: CC N with N + 32. For a 7-bit module, write `cc:` for `cc14:`.
    # `smooth_ms` hides the steps between messages.
    - {cc14: 12, to: grain_length, smooth_ms: 20}
    - {cc14: 13, to: fit, smooth_ms: 20}
    - {cc14: 14, to: pitch_shift, range: [-12, 12]}  # Not smoothed, so a sequencer's steps land.
    - {cc14: 15, to: polyphony, range: [1, 8], hysteresis: 0.04}  # Noise cannot flutter it.
    # A point on the corpus map. It is heard once a preset or a knob raises `map_pull` or `drone`.
    - {cc14: 17, to: map_x, smooth_ms: 20}
    - {cc14: 18, to: map_y, smooth_ms: 20}

    # Pitch and gate play the built-in synth, which the corpus then follows.
    # 120 semitones over the whole travel is 1 V an octave on a 10 V input.
    - {cc14: 16, to: note/pitch, range: [0, 120]}
    - {cc: 80, to: note/gate}

    # Gates, as a CC that is 127 while high and 0 while low.
    - {cc: 81, to: freeze}
    - {cc: 82, to: reset}
