version: 1
name: cav
description: Cardiac allograft vasculopathy after a heart transplant. The rates are only a start for a fit.
indicators:
  graft:
    markov:
      time_unit: y
      states:
        none: {}
        mild: {class: degraded}
        severe: {class: degraded}
        dead: {class: hazardous, silent: true}   # entered exactly at its row's time
      transitions:
        - {from: none, to: mild, rate: 0.25}
        - {from: none, to: dead, rate: 0.25}
        - {from: mild, to: none, rate: 0.25}
        - {from: mild, to: severe, rate: 0.25}
        - {from: mild, to: dead, rate: 0.25}
        - {from: severe, to: mild, rate: 0.25}
        - {from: severe, to: dead, rate: 0.25}
