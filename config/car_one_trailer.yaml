# The paper's car with one virtual trailer; the lengths are ours.
/**:
  ros__parameters:
    vehicle:
      name: car_one_trailer
      chain: [car, first]
      units:
        car:
          axles:
            front: {x: 3.02, track: 1.6, steering: independent, max_angle: 0.6}
            rear: {x: 0, track: 1.6}
          rear_hitch: {x: -1}
          body: {front: 3.9, rear: -0.9, width: 1.9}
        first:
          front_hitch: {x: 3.5}
          axles:
            axle: {x: 0, track: 1.6}
          body: {front: 2.2, rear: -0.5, width: 1.9}
          max_articulation: 1.3
