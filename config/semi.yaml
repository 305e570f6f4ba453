# The paper's configuration 1: a tractor and one semi-trailer. The 0.5 m hitch offsets are the
# paper's; the lengths are ours.
# Masses: the laden vehicles of performance-based-standards/OpenPBS.
/**:
  ros__parameters:
    vehicle:
      name: semi
      chain: [tractor, trailer]
      units:
        tractor:
          mass: 9841
          yaw_inertia: 29910
          centre_of_mass: {x: 2.44}
          axles:
            front: {x: 3.8, track: 2.05, steering: independent, max_angle: 0.7, max_rate: 0.7}
            drive: {x: 0, track: 1.85}
          rear_hitch: {x: 0.5}
          body: {front: 5.2, rear: -0.9, width: 2.5}
        trailer:
          mass: 33101
          front_hitch: {x: 7.7}
          axles:
            first: {x: 1.31, track: 2.04}
            second: {x: 0, track: 2.04}
            third: {x: -1.31, track: 2.04}
          body: {front: 9.3, rear: -4.3, width: 2.55}
          max_articulation: 1.4
