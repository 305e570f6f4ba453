# An 18.75 m truck and drawbar trailer, whose front axle is the dolly. Each track is the full width,
# as turning templates draw it.
# Masses: from performance-based-standards/OpenPBS, with the last trailer laden up to 40 t in all.
/**:
  ros__parameters:
    vehicle:
      name: eu_drawbar
      source: >-
        Canton of Zurich, Grundlagen Schleppkurvennachweise, as transcribed by
        OpenAEC-Foundation/Open-Infra, at the 2.55 m width of Directive 96/53/EC. Estimated: the
        dolly's body, and the steering and articulation limits.
      chain: [truck, dolly, trailer]
      units:
        truck:
          mass: 26000
          axles:
            front: {x: 6.2, track: 2.55, steering: independent, max_angle: 0.75}
            rear: {x: 0, track: 2.55}
          rear_hitch: {x: -1.6}
          body: {front: 8, rear: -1.9, width: 2.55}
        dolly:
          mass: 3200
          front_hitch: {x: 2.8}
          axles:
            axle: {x: 0, track: 2.55}
          rear_hitch: {x: 0}
          body: {front: 0.5, rear: -0.5, width: 2.55}
          max_articulation: 1.57
        trailer:
          mass: 10800
          front_hitch: {x: 5.15}
          axles:
            axle: {x: 0, track: 2.55}
          body: {front: 6.35, rear: -1.2, width: 2.55}
          max_articulation: 1.57
