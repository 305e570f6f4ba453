# The paper's car with one virtual trailer; the lengths are ours.
# The car's mass, inertia and tyres are those of the Hyundai Genesis in
# MPC-Berkeley/genesis_path_follower; a trailer's mass is ours.
/**:
  ros__parameters:
    vehicle:
      name: car_one_trailer
      chain: [car, first]
      units:
        car:
          mass: 2303
          yaw_inertia: 5520
          centre_of_mass: {x: 1.5}
          axles:
            front: {x: 3.02, track: 1.6, steering: independent, max_angle: 0.6,
              cornering_stiffness: 200000}
            rear: {x: 0, track: 1.6, cornering_stiffness: 250000}
          rear_hitch: {x: -1}
          body: {front: 3.9, rear: -0.9, width: 1.9}
        first:
          mass: 750
          front_hitch: {x: 3.5}
          axles:
            axle: {x: 0, track: 1.6}
          body: {front: 2.2, rear: -0.5, width: 1.9}
          max_articulation: 1.3
