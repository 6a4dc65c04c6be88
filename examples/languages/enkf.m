% An ensemble Kalman filter with perturbed observations, for Octave and MATLAB.
%
%   filterbench check "cmd:octave -q enkf.m"
%
% Octave needs a script's functions before their use, and older MATLAB needs them last. So the
% filter itself is the function file perturbed_enkf.m, and this script only starts it.
addpath(fileparts(mfilename('fullpath')));
perturbed_enkf();
