graph [
  node [
    id 0
    label "gate"
    pos -9.2
    pos -6.9
  ]
  node [
    id 1
    label "library"
    pos 7.1
    pos 86.0
  ]
  node [
    id 2
    label "mensa"
    pos -16.1
    pos 164.0
  ]
  node [
    id 3
    label "physics"
    pos 98.0
    pos 7.0
  ]
  node [
    id 4
    label "chemistry"
    pos 69.0
    pos 92.4
  ]
  node [
    id 5
    label "gym"
    pos 98.4
    pos 143.2
  ]
  node [
    id 6
    label "dorms"
    pos 169.7
    pos -11.3
  ]
  node [
    id 7
    label "boathouse"
    pos 162.7
    pos 70.8
  ]
  node [
    id 8
    label "clinic"
    pos 171.5
    pos 141.4
  ]
  node [
    id 9
    label "observatory"
    pos 258.3
    pos -7.4
  ]
  node [
    id 10
    label "workshop"
    pos 253.4
    pos 83.0
  ]
  node [
    id 11
    label "depot"
    pos 254.5
    pos 153.6
  ]
  edge [
    source 0
    target 3
    length 130.5
    surface "paved"
  ]
  edge [
    source 0
    target 1
    length 113.3
    surface "gravel"
  ]
  edge [
    source 1
    target 4
    length 71.4
    surface "gravel"
  ]
  edge [
    source 1
    target 2
    length 87.3
    surface "gravel"
  ]
  edge [
    source 2
    target 5
    length 129.9
    surface "gravel"
  ]
  edge [
    source 3
    target 6
    length 79.4
    surface "gravel"
  ]
  edge [
    source 3
    target 4
    length 91.0
    surface "gravel"
  ]
  edge [
    source 4
    target 7
    length 99.9
    surface "paved"
  ]
  edge [
    source 4
    target 5
    length 65.7
    surface "gravel"
  ]
  edge [
    source 5
    target 8
    length 83.3
    surface "paved"
  ]
  edge [
    source 6
    target 9
    length 89.4
    surface "gravel"
  ]
  edge [
    source 6
    target 7
    length 99.6
    surface "gravel"
  ]
  edge [
    source 7
    target 10
    length 104.0
    surface "paved"
  ]
  edge [
    source 7
    target 8
    length 86.5
    surface "gravel"
  ]
  edge [
    source 8
    target 11
    length 86.4
    surface "paved"
  ]
  edge [
    source 9
    target 10
    length 91.6
    surface "paved"
  ]
  edge [
    source 10
    target 11
    length 86.4
    surface "gravel"
  ]
]
