function perturbed_enkf()
% The ensemble Kalman filter with perturbed observations. enkf.m starts it.
  hello.parameters = struct('members', 20, 'inflation', 1);
  hello.family = 'ensemble';
  filterbench_serve(hello, @create, @predict, @update);
end

function f = create(parameters, ask)
  f.inflation = parameters.inflation;
  f = with_members(f, ask('sample_initial', 'members', parameters.members));
end

function f = predict(f, ask)
  f = with_members(f, ask('forecast', 'states', f.ensemble));
end

function f = update(f, y, ask)
  N = size(f.ensemble, 1);
  R = ask('R');
  observed = ask('observe', 'states', f.ensemble);
  X = f.ensemble - f.mean;
  Y = observed - sum(observed, 1) / N;
  K = (X' * Y) / (Y' * Y + (N - 1) * R);
  perturbed = y' + randn(N, numel(y)) * chol(R);
  f = with_members(f, f.ensemble + (perturbed - observed) * K');
  f.ensemble = f.mean + f.inflation * (f.ensemble - f.mean);
end

function f = with_members(f, ensemble)
  f.ensemble = ensemble;
  f.mean = sum(ensemble, 1) / size(ensemble, 1);
end
