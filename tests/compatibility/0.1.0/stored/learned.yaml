# Written by MIDI learn. To add options, move a line to the rig file.
version: 1
map:
- {cc: 77, port: 'concat:midi', channel: 3, to: variety}
- {cc: 78, port: 'concat:midi', channel: 3, relative: twos_complement, to: attack}
- {cc14: 9, port: 'concat:midi', channel: 4, to: transpose}
- {note: 36, port: 'concat:midi', channel: 5, to: bypass}
- {source: bend, port: 'concat:midi', channel: 6, to: note_brightness}
