# A small differential-drive robot with one trailer.
/**:
  ros__parameters:
    vehicle:
      name: trailer_robot
      drive: differential
      chain: [robot, trailer]
      units:
        robot:
          axles:
            drive: {x: 0, track: 0.2}
          rear_hitch: {x: -0.1}
          body: {front: 0.15, rear: -0.08, width: 0.24}
        trailer:
          front_hitch: {x: 0.3}
          axles:
            axle: {x: 0, track: 0.2}
          body: {front: 0.18, rear: -0.1, width: 0.24}
          max_articulation: 1.4
