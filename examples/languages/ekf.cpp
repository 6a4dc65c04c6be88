// An extended Kalman filter.
//
//   g++ -std=c++17 -O2 ekf.cpp -o ekf
//   filterbench check cmd:./ekf
#include "filterbench.hpp"

using Eigen::MatrixXd;
using Eigen::VectorXd;
using filterbench::ask;
using filterbench::json;

class EKF {
 public:
  explicit EKF(const json& parameters)
      : inflation(parameters.at("inflation")),
        x(ask("initial_mean").get<VectorXd>()),
        P(ask("initial_covariance").get<MatrixXd>()) {}

  void predict() {
    const MatrixXd F = ask("jacobian", {{"state", x}});
    const MatrixXd Q = ask("noise_along", {{"state", x}});
    x = ask("step", {{"states", x}}).get<VectorXd>();
    P = F * P * F.transpose() + Q;
  }

  void update(const VectorXd& y) {
    const MatrixXd H = ask("observation_jacobian", {{"state", x}});
    const MatrixXd R = ask("R");
    const VectorXd expected = ask("observe", {{"states", x}});
    const VectorXd innovation = ask("observation_difference", {{"first", y}, {"second", expected}});
    const MatrixXd S = H * P * H.transpose() + R;
    const MatrixXd K = S.ldlt().solve(H * P).transpose();
    const MatrixXd A = MatrixXd::Identity(x.size(), x.size()) - K * H;
    x += K * innovation;
    P = A * P * A.transpose() + K * R * K.transpose();  // Joseph's form
    P *= inflation * inflation;
  }

  json state() const { return {{"mean", x}, {"covariance", P}}; }

 private:
  double inflation;
  VectorXd x;
  MatrixXd P;
};

int main() {
  filterbench::serve<EKF>({{"parameters", {{"inflation", 1.0}}}, {"family", "kalman"}});
}
