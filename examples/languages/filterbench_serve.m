function filterbench_serve(hello, create, predict, update)
% The filterbench protocol for a filter in Octave or MATLAB. It returns when the input ends.
%
% hello is a struct with the parameters' defaults, and any traits. The filter is a struct:
%   f = create(parameters, ask)    f = predict(f, ask)    f = update(f, observation, ask)
% Its fields mean, ensemble, weights, covariance and covariance_root are sent, and any others are
% its own. ask('step', 'states', X) asks about the problem. A vector arrives as a column, and an
% ensemble has a row for each member. error('filterbench:decline', why) declines a problem.
% End each statement with a semicolon, and write logs with fprintf(2, ...).
  hello.protocol = 1;
  filters = {};
  while true
    command = receive();
    if isempty(command)
      return
    end
    try
      if strcmp(command.command, 'hello')
        reply = jsonencode(hello);
        reply = [',', reply(2:end - 1)];
      elseif strcmp(command.command, 'drop')
        filters(command.ids) = {[]};
        reply = '';
      else
        seed(command.seed);
        id = command.id;
        switch command.command
          case 'new'
            filters{id} = create(command.parameters, @ask);
          case 'predict'
            filters{id} = predict(filters{id}, @ask);
          case 'update'
            filters{id} = update(filters{id}, command.observation, @ask);
        end
        reply = state_of(filters{id});
      end
    catch failure
      key = 'error';
      if strcmp(failure.identifier, 'filterbench:decline')
        key = 'decline';
      end
      reply = [',"', key, '":', jsonencode(failure.message)];
    end
    send(sprintf('{"turn":%d%s}', command.turn, reply));
  end
end

function answer = ask(name, varargin)
  text = ['{"ask":"', name, '"'];
  for k = 1:2:numel(varargin)
    text = [text, field(varargin{k}, varargin{k + 1})];
  end
  send([text, '}']);
  response = receive();
  if isfield(response, 'abort')
    error('filterbench:abort', '%s', response.abort);
  end
  answer = response.answer;
end

function text = state_of(f)
  text = '';
  names = {'mean', 'ensemble', 'weights', 'covariance', 'covariance_root'};
  for name = names(isfield(f, names))
    if ~all(isfinite(f.(name{1})(:)))
      text = ',"diverged":true';
      return
    end
    text = [text, field(name{1}, f.(name{1}))];
  end
end

function text = field(name, matrix)
% A key with a list of rows. Octave's jsonencode would lose digits, and flatten a single row.
  pattern = '%.17g,';
  pattern = reshape(pattern(ones(size(matrix, 2), 1), :).', 1, []);
  rows = sprintf(['[', pattern(1:end - 1), '],'], matrix.');
  if ~all(isfinite(matrix(:)))
    rows = regexprep(rows, '-?(NaN|Inf)', 'null');
  end
  text = [',"', name, '":[', rows(1:end - 1), ']'];
end

function seed(value)
  if exist('OCTAVE_VERSION', 'builtin')  % its rng() takes longer than most analyses
    rand('state', value);
    randn('state', value);
  else
    rng(value);
  end
end

function send(line)
  fwrite(1, [line, char(10)]);
  if exist('OCTAVE_VERSION', 'builtin')
    fflush(1);
  end
end

function message = receive()
% The next message, or [] at the end of the input.
  persistent reader
  if exist('OCTAVE_VERSION', 'builtin')
    try
      line = input('', 's');  % fgetl would wait for the line after it
    catch
      line = '';
    end
  else
    if isempty(reader)  % MATLAB refuses input() under -batch
      reader = java.io.BufferedReader(java.io.InputStreamReader(java.lang.System.in));
    end
    line = char(reader.readLine());
  end
  message = [];
  if ~isempty(line)
    message = jsondecode(line);
  end
end
