# An 18 m articulated bus.
# Masses: the 28 t that Spain and Czechia allow an articulated bus; the split is ours.
/**:
  ros__parameters:
    vehicle:
      name: bus
      chain: [front, rear]
      units:
        front:
          mass: 17500
          axles:
            front: {x: 5.9, track: 2.1, steering: independent, max_angle: 0.75, max_rate: 0.6}
            middle: {x: 0, track: 1.85}
          rear_hitch: {x: -1.8}
          body: {front: 8.6, rear: -1.1, width: 2.55}
        rear:
          mass: 10500
          front_hitch: {x: 4.2}
          axles:
            drive: {x: 0, track: 1.85}
          body: {front: 3.5, rear: -3.4, width: 2.55}
          max_articulation: 0.94
