# An 18.75 m articulated bus. Each track is the full width, as turning templates draw it.
# Masses: the 28 t that Spain and Czechia allow an articulated bus; the split is ours.
/**:
  ros__parameters:
    vehicle:
      name: eu_bus
      source: >-
        Canton of Zurich, Grundlagen Schleppkurvennachweise, as transcribed by
        OpenAEC-Foundation/Open-Infra, at the 2.55 m width of Directive 96/53/EC. Estimated: the
        steering and articulation limits.
      chain: [front, rear]
      units:
        front:
          mass: 17500
          axles:
            front: {x: 5.93, track: 2.55, steering: independent, max_angle: 0.75}
            rear: {x: 0, track: 2.55}
          rear_hitch: {x: -1.9}
          body: {front: 8.7, rear: -1.9, width: 2.55}
        rear:
          mass: 10500
          front_hitch: {x: 4.94}
          axles:
            axle: {x: 0, track: 2.55}
          body: {front: 4.94, rear: -3.21, width: 2.55}
          max_articulation: 0.94
