# The paper's configuration 4: a long and a short semi-trailer joined by a dolly. The 0.5 m hitch
# offsets are the paper's; the lengths are ours.
# Masses: tractor, long trailer and dolly from performance-based-standards/OpenPBS; a short
# trailer's is half of what tractor and dolly leave of the US federal limit of 80,000 lb.
/**:
  ros__parameters:
    vehicle:
      name: long_short_double
      chain: [tractor, long, dolly, short]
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
        long:
          mass: 33101
          front_hitch: {x: 11.0}
          axles:
            axle: {x: 0, track: 2.04}
          rear_hitch: {x: -0.5}
          body: {front: 11.9, rear: -0.5, width: 2.55}
          max_articulation: 1.4
        dolly:
          mass: 3200
          front_hitch: {x: 3.0}
          axles:
            axle: {x: 0, track: 2.04}
          rear_hitch: {x: 0.5}
          body: {front: 1.0, rear: -0.6, width: 2.4}
          max_articulation: 1.2
        short:
          mass: 11600
          front_hitch: {x: 6.0}
          axles:
            axle: {x: 0, track: 2.04}
          body: {front: 6.9, rear: -0.5, width: 2.55}
          max_articulation: 1.4
