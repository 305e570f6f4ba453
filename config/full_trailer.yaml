# The paper's configuration 3: a tractor and one short full trailer, taken as one unit on a
# drawbar. The 0.5 m hitch offsets are the paper's; the lengths are ours.
# Masses: the tractor from performance-based-standards/OpenPBS; the trailer's is ours.
/**:
  ros__parameters:
    vehicle:
      name: full_trailer
      chain: [tractor, trailer]
      units:
        tractor:
          mass: 9841
          yaw_inertia: 29910
          centre_of_mass: {x: 2.44}
          axles:
            front: {x: 3.8, track: 2.05, steering: independent, max_angle: 0.7, max_rate: 0.7}
            drive: {x: 0, track: 1.85}
          rear_hitch: {x: -0.5}
          body: {front: 5.2, rear: -0.5, width: 2.5}
        trailer:
          mass: 6000
          front_hitch: {x: 4.0}
          axles:
            axle: {x: 0, track: 2.04}
          body: {front: 2.4, rear: -2.0, width: 2.55}
          max_articulation: 1.2
