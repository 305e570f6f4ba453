# A 16.5 m tractor and three-axle semi-trailer that passes the EU turning circle.
# Masses: from performance-based-standards/OpenPBS, with the last trailer laden up to 40 t in all.
/**:
  ros__parameters:
    vehicle:
      name: eu_standard_semi
      source: >-
        Illustrative, within the limits of Directive 96/53/EC: 16.5 m long, 12 m from kingpin to
        rear, 2.04 m of front swing, and the turning circle.
      chain: [tractor, trailer]
      units:
        tractor:
          mass: 9841
          yaw_inertia: 29910
          centre_of_mass: {x: 2.34}
          axles:
            front: {x: 3.7, track: 2.05, steering: independent, max_angle: 0.75, max_rate: 0.7}
            rear: {x: 0, track: 1.85}
          rear_hitch: {x: 0.6}
          body: {front: 5.1, rear: -0.85, width: 2.5, cab_rear: 2.85}
        trailer:
          mass: 30150
          front_hitch: {x: 7.7}
          axles:
            first: {x: 1.31, track: 2.04}
            second: {x: 0, track: 2.04}
            third: {x: -1.31, track: 2.04}
          body: {front: 9.29, rear: -4.3, width: 2.55}
          max_articulation: 1.57
