# AASHTO's WB-100T triple, converted from feet. Each track is the full width, as turning templates
# draw it, and the lock is that of the least design radius, rounded up.
# Masses: tractor and dolly from performance-based-standards/OpenPBS; a short trailer's is half of
# what they leave of the US federal limit of 80,000 lb.
/**:
  ros__parameters:
    vehicle:
      name: wb_100t
      source: >-
        AASHTO, A Policy on Geometric Design of Highways and Streets (2018), design vehicle WB-100T,
        as transcribed by OpenAEC-Foundation/Open-Infra. Estimated: the tractor's rear end, the
        trailers' front ends, the dolly's body, and the articulation limit.
      chain: [tractor, lead, first_dolly, middle, second_dolly, rear]
      units:
        tractor:
          mass: 9841
          yaw_inertia: 29910
          centre_of_mass: {x: 1.99}
          axles:
            front: {x: 3.3528, track: 2.5908, steering: independent, max_angle: 0.28}
            rear: {x: 0, track: 2.5908}
          rear_hitch: {x: 0}
          body: {front: 4.05384, rear: -0.6096, width: 2.5908}
        lead:
          mass: 11600
          front_hitch: {x: 6.858}
          axles:
            axle: {x: 0, track: 2.5908}
          rear_hitch: {x: -0.9144}
          body: {front: 7.7724, rear: -0.9144, width: 2.5908}
          max_articulation: 1.57
        first_dolly:
          mass: 3200
          front_hitch: {x: 2.1336}
          axles:
            axle: {x: 0, track: 2.5908}
          rear_hitch: {x: 0}
          body: {front: 0.4572, rear: -0.4572, width: 2.5908}
          max_articulation: 1.57
        middle:
          mass: 11600
          front_hitch: {x: 6.858}
          axles:
            axle: {x: 0, track: 2.5908}
          rear_hitch: {x: -0.9144}
          body: {front: 7.7724, rear: -0.9144, width: 2.5908}
          max_articulation: 1.57
        second_dolly:
          mass: 3200
          front_hitch: {x: 2.1336}
          axles:
            axle: {x: 0, track: 2.5908}
          rear_hitch: {x: 0}
          body: {front: 0.4572, rear: -0.4572, width: 2.5908}
          max_articulation: 1.57
        rear:
          mass: 11600
          front_hitch: {x: 6.858}
          axles:
            axle: {x: 0, track: 2.5908}
          body: {front: 7.7724, rear: -0.9144, width: 2.5908}
          max_articulation: 1.57
