/**:
  ros__parameters:
    vehicle:
      name: steered_trailer
      chain: ['tractor', 'trailer']
      units:
        tractor:
          axles:
            front: {x: 3.8, track: 2.05, steering: independent, max_angle: 0.7, max_rate: 0.7}
            drive: {x: 0.0, track: 1.85}
          rear_hitch: {x: 0.5}
          body: {front: 5.2, rear: -0.9, width: 2.5}
        trailer:
          front_hitch: {x: 11.0}
          axles:
            first: {x: 1.4, track: 2.04, steering: dependent}
            second: {x: 0.0, track: 2.04, steering: independent, max_angle: 0.6, max_rate: 0.5}
            third: {x: -1.4, track: 2.04, steering: dependent}
          body: {front: 12.6, rear: -2.6, width: 2.55}
          max_articulation: 1.4
      calibration: {speed_scale: 1.03, steering_gain: 0.920043, steering_offset: 0.003995}
