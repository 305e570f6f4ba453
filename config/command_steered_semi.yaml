# A semi-trailer whose kingpin steers its two axles through rods, against the articulation. It
# follows the tractor as a shorter trailer would.
# Masses: the laden vehicles of performance-based-standards/OpenPBS.
/**:
  ros__parameters:
    vehicle:
      name: command_steered_semi
      source: Illustrative dimensions and ratios, for a 13.6 m trailer with its axles far back.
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
          body: {front: 5.2, rear: -0.9, width: 2.5, cab_rear: 2.9}
        trailer:
          mass: 33101
          front_hitch: {x: 9.5}
          axles:
            first: {x: 0.7, track: 2.04, steering: linked, follows: articulation, ratio: -0.3}
            second: {x: -0.7, track: 2.04, steering: linked, follows: articulation, ratio: -0.5}
          body: {front: 11.1, rear: -2.5, width: 2.55}
          max_articulation: 1.4
