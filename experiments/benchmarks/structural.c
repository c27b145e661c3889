/* The machine's limit for the structural kernels: vectorised by the compiler and the C library, threaded by OpenMP. */
#include <math.h>

#define LANES 16

static inline double normal_cdf(double x) { return 0.5 * erfc(-x * M_SQRT1_2); }

void merton(long rows, const double *maturity, const double *rate, const double *asset, const double *debt,
            const double *sigma, double *restrict price) {
#pragma omp parallel for simd
    for (long i = 0; i < rows; i++) {
        double cover = asset[i] / debt[i], s = sigma[i] * sqrt(maturity[i]);
        double d = (log(cover) + rate[i] * maturity[i]) / s - 0.5 * s;
        price[i] = exp(-rate[i] * maturity[i]) * normal_cdf(d) + cover * normal_cdf(-d - s);
    }
}

/* Each group of rows stops its series as soon as all of its weights are negligible. */
void merton_jump(long rows, const double *maturity, const double *rate, const double *asset, const double *debt,
                 const double *sigma, const double *jump_rate, const double *jump_mean, const double *jump_vol,
                 double *restrict price) {
#pragma omp parallel for schedule(static)
    for (long first = 0; first < rows; first += LANES) {
        int lanes = rows - first < LANES ? rows - first : LANES;
        double count[LANES], growth[LANES], centre[LANES], weight[LANES], forward[LANES], total[LANES];
#pragma omp simd
        for (int j = 0; j < lanes; j++) {
            long i = first + j;
            count[j] = jump_rate[i] * maturity[i];
            growth[j] = exp(jump_mean[i] + 0.5 * jump_vol[i] * jump_vol[i]);
            centre[j] = log(asset[i] / debt[i]) + rate[i] * maturity[i] - count[j] * (growth[j] - 1);
            forward[j] = exp(centre[j]);
            centre[j] -= 0.5 * sigma[i] * sigma[i] * maturity[i];
            weight[j] = exp(-count[j]);
            total[j] = 0;
        }
        double largest = 1;
        for (int n = 0; largest > 1e-16; n++) {
            largest = 0;
#pragma omp simd reduction(max : largest)
            for (int j = 0; j < lanes; j++) {
                long i = first + j;
                double s = sqrt(sigma[i] * sigma[i] * maturity[i] + n * jump_vol[i] * jump_vol[i]);
                double d = (centre[j] + n * jump_mean[i]) / s;
                total[j] += weight[j] * (normal_cdf(d) + forward[j] * normal_cdf(-d - s));
                weight[j] *= count[j] / (n + 1);
                forward[j] *= growth[j];
                largest = fmax(largest, n < count[j] ? 1.0 : weight[j]);
            }
        }
#pragma omp simd
        for (int j = 0; j < lanes; j++) price[first + j] = exp(-rate[first + j] * maturity[first + j]) * total[j];
    }
}
