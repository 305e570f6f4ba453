# A three-wheeled tow tractor with three carts.
/**:
  ros__parameters:
    vehicle:
      name: tugger_train
      chain: [tugger, first, second, third]
      units:
        tugger:
          axles:
            front: {x: 1.1, steering: independent, max_angle: 1.1, max_rate: 1.5}
            rear: {x: 0, track: 0.75}
          rear_hitch: {x: -0.4}
          body: {front: 1.4, rear: -0.3, width: 0.9}
        first:
          front_hitch: {x: 1.4}
          axles:
            axle: {x: 0, track: 0.7}
          rear_hitch: {x: -0.6}
          body: {front: 0.7, rear: -0.5, width: 0.85}
          max_articulation: 1.3
        second:
          front_hitch: {x: 1.4}
          axles:
            axle: {x: 0, track: 0.7}
          rear_hitch: {x: -0.6}
          body: {front: 0.7, rear: -0.5, width: 0.85}
          max_articulation: 1.3
        third:
          front_hitch: {x: 1.4}
          axles:
            axle: {x: 0, track: 0.7}
          body: {front: 0.7, rear: -0.5, width: 0.85}
          max_articulation: 1.3
