# The paper's configuration 2: two semi-trailers joined by a dolly. The 0.5 m hitch offsets are
# the paper's; the lengths are ours.
# Masses: the laden vehicles of performance-based-standards/OpenPBS.
/**:
  ros__parameters:
    vehicle:
      name: double
      chain: [tractor, lead, dolly, rear]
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
        lead:
          mass: 33101
          front_hitch: {x: 7.7}
          axles:
            axle: {x: 0, track: 2.04}
          rear_hitch: {x: -0.5}
          body: {front: 8.6, rear: -0.5, width: 2.55}
          max_articulation: 1.4
        dolly:
          mass: 3200
          front_hitch: {x: 3.0}
          axles:
            axle: {x: 0, track: 2.04}
          rear_hitch: {x: 0.5}
          body: {front: 1.0, rear: -0.6, width: 2.4}
          max_articulation: 1.2
        rear:
          mass: 33800
          front_hitch: {x: 7.7}
          axles:
            axle: {x: 0, track: 2.04}
          body: {front: 8.6, rear: -0.5, width: 2.55}
          max_articulation: 1.4
