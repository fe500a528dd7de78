graph [
  node [ id 0 label "a" cpu 8 ]
  node [ id 1 label "b" cpu 12 ]
  node [ id 2 label "c" ]
  edge [ source 0 target 1 delay "500us" ]
  edge [ source 1 target 2 dist 400 ]
]
