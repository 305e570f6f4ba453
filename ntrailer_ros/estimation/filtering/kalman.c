/* kalman.py, in C, routine for routine. towed_chain.py puts these ahead of this file:
 *
 *   the constants of tuning.py
 *   HITCHES, ESTIMATED, ACTUATED, AXLES, LEVER   the chain's numbers
 *   yaw_rates(), jacobian()                      the generated functions
 */
#include <stdint.h>
#include <string.h>

#define TAU 0x1.921fb54442d18p+2
#define WIDTH (2 * ESTIMATED + 1) /* angles and slips */
#define SIZE (3 * ESTIMATED + 2)  /* and biases */
#define SENSORS (2 * HITCHES + 1)
#define GIVEN (HITCHES + 5 + AXLES)

typedef struct {
  double age, value, variance, last, lean, samples, strikes, rejected;
} Sensor;

typedef struct {
  double *angles, *errors, (*covariance)[SIZE], *twist;
  Sensor *sensors;
  double slip, gyro_bias;
  const double *stops, *steering;
} Kalman;

static double square(double x) { return x * x; }

static double pace(const double *twist) {
  return sqrt((square(twist[0]) + square(twist[1])) / (LEVER * LEVER) + square(twist[2]));
}

static void fill_given(const Kalman *k, const double *twist, double *given) {
  for (int i = 0; i <= HITCHES; i++) given[i] = i <= ESTIMATED ? k->errors[i] : 0;
  memcpy(given + HITCHES + 1, twist, 3 * sizeof(double));
  const int spinning = fabs(twist[0]) < SPIN * LEVER * fabs(twist[2]);
  given[HITCHES + 4] = copysign(pace(twist), twist[2 * spinning]);
  memcpy(given + HITCHES + 5, k->steering, AXLES * sizeof(double));
}

static void swing(double *angles, const double *given) {
  static const double reach[] = {0.5, 0.5, 1, 0}, weight[] = {1. / 6, 1. / 3, 1. / 3, 1. / 6};
  double start[HITCHES], at[HITCHES], rates[HITCHES + 1];
  for (int i = 0; i < HITCHES; i++) start[i] = at[i] = angles[i];
  for (int stage = 0; stage < 4; stage++) {
    yaw_rates(at, given, rates);
    for (int i = 0; i < HITCHES; i++) {
      angles[i] += weight[stage] * (rates[i] - rates[i + 1]);
      at[i] = start[i] + reach[stage] * (rates[i] - rates[i + 1]);
    }
  }
}

/* The transition times the covariance, transposed. Twice gives the covariance after a step. */
static void carry(double (*P)[SIZE], double (*slopes)[WIDTH], double fading) {
  double next[SIZE][SIZE];
  memcpy(next, P, sizeof next);
  for (int i = 0; i < ESTIMATED; i++)
    for (int m = 0; m < WIDTH; m++) {
      const double slope = slopes[i][m] - slopes[i + 1][m];
      if (slope != 0)
        for (int j = 0; j < SIZE; j++) next[i][j] += slope * P[m][j];
    }
  for (int i = 0; i < SIZE; i++)
    for (int j = 0; j < SIZE; j++) P[j][i] = next[i][j] * (i >= ESTIMATED && i < WIDTH ? fading : 1);
}

static void one_step(Kalman *k, const double *step) {
  double given[GIVEN], slopes[ESTIMATED + 1][WIDTH], before[ESTIMATED], (*P)[SIZE] = k->covariance;
  const double fading = exp(-pace(step) / SLIP_LENGTH);
  fill_given(k, step, given);
  jacobian(k->angles, given, slopes[0]);
  swing(k->angles, given);
  for (int i = 0; i < ESTIMATED; i++) before[i] = P[i][i];
  carry(P, slopes, fading), carry(P, slopes, fading);
  for (int i = 0; i <= ESTIMATED; i++) {
    k->errors[i] *= fading;
    P[ESTIMATED + i][ESTIMATED + i] += square(k->slip) * (1 - square(fading));
  }
  for (int i = 0; i < ESTIMATED; i++) {
    P[i][i] += square(ROUGHNESS * k->slip) * pace(step);
    const double least = step[0] < 0 && before[i] > LOST * LOST ? before[i] : 0;
    if (least) k->angles[i] = fmin(fmax(k->angles[i], -k->stops[i]), k->stops[i]);
    const double wanted = fmin(fmax(P[i][i], least), WIDEST * WIDEST);
    if (wanted != P[i][i]) {
      const double factor = sqrt(wanted / P[i][i]);
      for (int j = 0; j < SIZE; j++) P[i][j] *= factor, P[j][i] *= factor;
    }
  }
}

static void move(Kalman *k, double duration, const double *step) {
  if (duration > 0) {
    double lag[3], *steady = k->twist + 3;
    for (int i = 0; i < 3; i++) k->twist[i] = step[i] / duration, lag[i] = steady[i] - k->twist[i];
    const int calm = pace(lag) <= SUDDEN * pace(k->twist);
    for (int i = 0; i < 3; i++)
      steady[i] = k->twist[i] + (calm ? lag[i] * fmax(1 - duration / STEADYING, 0) : 0);
    for (int i = 0; i < SENSORS; i++) k->sensors[i].age += duration;
    for (int i = WIDTH; i < SIZE; i++)
      k->covariance[i][i] +=
          (square(k->gyro_bias) - k->covariance[i][i]) * fmin(duration / BIAS_TIME, 1);
  }
  const double parts = ceil(pace(step) / STEP);
  const double part[] = {step[0] / parts, step[1] / parts, step[2] / parts};
  for (double done = 0; done < parts; done++) one_step(k, part);
}

static int is_real(const Sensor *kept, int sensor, double value, double error) {
  if (sensor >= HITCHES) return kept->strikes >= STRIKES && kept->age > PATIENCE;
  const double jump = fmin(fabs(error), fabs(remainder(value - kept->value, TAU)));
  return jump <= JUMP + fmin(JERK * kept->age, HEAD_START + SWING * kept->age);
}

static void set(Kalman *k, int hitch, double value, double error) {
  Sensor *kept = k->sensors + hitch;
  k->angles[hitch] += error;
  kept->age = kept->last = kept->lean = kept->strikes = 0;
  kept->value = value, kept->samples++;
  if (hitch >= ESTIMATED) return;
  for (int j = 0; j < SIZE; j++) k->covariance[hitch][j] = k->covariance[j][hitch] = 0;
  k->covariance[hitch][hitch] = kept->variance;
}

static void widen(Kalman *k, int sensor, double variance) {
  const int unit = sensor - HITCHES, own = unit < 0 ? sensor : WIDTH + unit;
  k->covariance[own][own] += variance;
  if (unit > 0) k->covariance[unit - 1][unit - 1] += variance;
}

/* The variance of a sample's error. `shared` gets its covariance with each state. */
static double spread_of(const Kalman *k, const Sensor *kept, const double *slope, double *shared) {
  double spread = kept->variance;
  memset(shared, 0, SIZE * sizeof(double));
  for (int i = 0; i < SIZE; i++)
    if (slope[i] != 0)
      for (int j = 0; j < SIZE; j++) shared[j] += k->covariance[i][j] * slope[i];
  for (int i = 0; i < SIZE; i++) spread += slope[i] * shared[i];
  return spread;
}

static void update(Kalman *k, Sensor *kept, const double *slope, double error) {
  double shared[SIZE];
  const double spread = spread_of(k, kept, slope, shared), inverse = 1 / spread;
  for (int i = 0; i < SIZE; i++) {
    for (int j = 0; j < SIZE; j++) k->covariance[i][j] -= shared[i] * shared[j] * inverse;
    *(i < ESTIMATED ? k->angles + i : k->errors + i - ESTIMATED) += shared[i] * (error / spread);
  }
  for (int i = 0; i <= ESTIMATED; i++) k->errors[i] = fmin(fmax(k->errors[i], -MAX_SLIP), MAX_SLIP);
  kept->last = error * kept->variance / spread, kept->age = kept->strikes = 0;
  kept->samples++;
}

static void take(Kalman *k, int sensor, double value) {
  Sensor *kept = k->sensors + sensor;
  const int unit = sensor - HITCHES;
  double slope[SIZE] = {0}, shared[SIZE], error;
  if (unit < 0) {
    error = remainder(value - k->angles[sensor], TAU);
    if (!kept->samples || sensor < ACTUATED || sensor >= ESTIMATED)
      return set(k, sensor, value, error);
    slope[sensor] = 1;
  } else if (unit > ESTIMATED || isnan(k->twist[0])) {
    return;
  } else {
    double given[GIVEN], slopes[ESTIMATED + 1][WIDTH], rates[HITCHES + 1];
    fill_given(k, k->twist, given), yaw_rates(k->angles, given, rates);
    fill_given(k, k->twist + 3, given), jacobian(k->angles, given, slopes[0]);
    memcpy(slope, slopes[unit], sizeof slopes[0]);
    slope[WIDTH + unit] = 1;
    error = value - rates[unit] - k->errors[ESTIMATED + 1 + unit];
  }
  const double spread = spread_of(k, kept, slope, shared);
  const int surprise = square(error) > fmax(GATE * GATE * spread, JUMP * JUMP);
  if (kept->samples && surprise == (kept->strikes > 0)) {
    const double seen = fmin(square(error - kept->last) / 2, fmax(9 * kept->variance, JUMP * JUMP));
    kept->variance += (seen - kept->variance) * fmax(1 / (kept->samples + 1), LEARNING);
    kept->variance = fmax(kept->variance, LEAST_NOISE * LEAST_NOISE);
  }
  kept->last = error, kept->strikes = (kept->strikes + 1) * surprise;
  if (surprise) {
    if (!is_real(kept, sensor, value, error)) {
      kept->rejected++;
      return;
    }
    if (unit < 0) return set(k, sensor, value, error);
    widen(k, sensor, square(error));
  } else {
    kept->lean += LEAN_WEIGHT * (error / sqrt(spread) - kept->lean);
    if (fabs(kept->lean) > MAX_LEAN) widen(k, sensor, WIDENING * square(kept->lean) * spread);
  }
  kept->value = value;
  update(k, kept, slope, error);
}

void run(int64_t rows, double *angles, double *errors, double (*covariance)[SIZE], Sensor *sensors,
         double *twist, const double *noise, const double *stops, const double *durations,
         const double *steps, const double *steering, const double *samples, double *all_angles,
         double *variances) {
  Kalman k = {angles, errors, covariance, twist, sensors, noise[0], noise[1], stops};
  for (int64_t row = 0; row < rows; row++) {
    k.steering = steering + row * AXLES;
    move(&k, durations[row], steps + 3 * row);
    for (int i = 0; i < SENSORS; i++)
      if (!isnan(samples[row * SENSORS + i])) take(&k, i, samples[row * SENSORS + i]);
    memcpy(all_angles + row * HITCHES, angles, HITCHES * sizeof(double));
    for (int i = 0; i < ESTIMATED; i++) variances[row * ESTIMATED + i] = covariance[i][i];
  }
}
