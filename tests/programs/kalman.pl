#!/usr/bin/env perl
# An extended Kalman filter and a client for the filterbench protocol, in core Perl 5.
# A language model wrote this file from the manual alone.
#
#     filterbench check "cmd:perl kalman.pl"

use strict;
use warnings;
use JSON::PP ();
use List::Util qw(any reduce sum0);
use POSIX qw(isfinite);

# ---- Matrices, as references to lists of rows ----

sub transpose {
    my ($A) = @_;
    return [map { my $j = $_; [map { $_->[$j] } @$A] } 0 .. $#{ $A->[0] }];
}

sub dot {
    my ($u, $v) = @_;
    return sum0 map { $u->[$_] * $v->[$_] } 0 .. $#$u;
}

sub product {
    my ($A, $B) = @_;
    my $columns = transpose($B);
    return [map { my $row = $_; [map { dot($row, $_) } @$columns] } @$A];
}

# u + factor v, for two vectors or two matrices.
sub add {
    my ($u, $v, $factor) = @_;
    $factor //= 1;
    return ref $u ? [map { add($u->[$_], $v->[$_], $factor) } 0 .. $#$u] : $u + $factor * $v;
}

# A B A'
sub sandwich {
    my ($A, $B) = @_;
    return product(product($A, $B), transpose($A));
}

# The X with A X = B, by Gauss-Jordan elimination with partial pivoting.
sub solve {
    my ($A, $B) = @_;
    my @rows = map { [@{ $A->[$_] }, @{ $B->[$_] }] } 0 .. $#$A;
    for my $k (0 .. $#rows) {
        my $best = reduce { abs($rows[$b][$k]) > abs($rows[$a][$k]) ? $b : $a } $k .. $#rows;
        @rows[$k, $best] = @rows[$best, $k];
        my $pivot = $rows[$k][$k] or die "the matrix is singular\n";
        $rows[$k] = [map { $_ / $pivot } @{ $rows[$k] }];
        $rows[$_] = add($rows[$_], $rows[$k], -$rows[$_][$k]) for grep { $_ != $k } 0 .. $#rows;
    }
    return [map { [@$_[@rows .. $#$_]] } @rows];
}

# ---- The filter: each step returns a state, with its mean and covariance ----

sub initial { return { mean => ask('initial_mean'), covariance => ask('initial_covariance') } }

sub predict {
    my ($state) = @_;
    my $pair = ask('propagate', state => $state->{mean}, covariance => $state->{covariance});
    return { mean => $pair->[0], covariance => $pair->[1] };
}

sub update {
    my ($state, $observation) = @_;
    my ($x, $P) = @$state{qw(mean covariance)};
    my $H          = ask('observation_jacobian', state => $x);
    my $R          = ask('R');
    my $expected   = ask('observe', states => $x);
    my $innovation = ask('observation_difference', first => $observation, second => $expected);
    my $K          = transpose(solve(add(sandwich($H, $P), $R), product($H, $P)));
    my $identity   = [map { my $i = $_; [map { $_ == $i ? 1 : 0 } 0 .. $#$x] } 0 .. $#$x];

    # The Joseph form guards the covariance against rounding errors in the gain.
    return {
        mean       => add($x, [map { dot($_, $innovation) } @$K]),
        covariance => add(sandwich(add($identity, product($K, $H), -1), $P), sandwich($K, $R)),
    };
}

# ---- The client ----

my $json = JSON::PP->new->utf8->allow_nonref;
my %states;    # by instance id

# JSON::PP writes only 15 digits, so the numbers in lists are formatted here.
sub encode_numbers {
    my ($value) = @_;
    return '[' . join(',', map { encode_numbers($_) } @$value) . ']' if ref $value;
    return sprintf '%.17g', $value if isfinite($value);
    return $value != $value ? 'null' : $value > 0 ? '1e308' : '-1e308';
}

sub decode_numbers {
    my ($value) = @_;
    return [map { decode_numbers($_) } @$value] if ref $value;
    return 0 + 'NaN' unless defined $value;
    return abs($value) == 1e308 ? $value * 'Inf' : $value;
}

sub send_message {
    my (%message) = @_;
    my @fields = map {
        my $value = $message{$_};
        qq("$_":) . (ref $value eq 'ARRAY' ? encode_numbers($value) : $json->encode($value));
    } sort keys %message;
    print '{', join(',', @fields), "}\n";
}

sub receive_message {
    my $line = <STDIN> // exit 0;
    return $json->decode($line);
}

sub ask {
    my ($name, %keys) = @_;
    send_message(ask => $name, %keys);
    my $response = receive_message();
    die "$response->{abort}\n" if exists $response->{abort};
    return decode_numbers($response->{answer});
}

# Carries out one command, and returns the fields of its reply.
sub obey {
    my ($message) = @_;
    my ($command, $id) = @$message{qw(command id)};
    return (protocol => 1, family => 'kalman') if $command eq 'hello';
    if ($command eq 'drop') {
        delete @states{ @{ $message->{ids} } };
        return;
    }
    my $state = $states{$id} =
          $command eq 'new'     ? initial()
        : $command eq 'predict' ? predict($states{$id})
        : $command eq 'update'  ? update($states{$id}, $message->{observation})
        :                         die "unknown command $command\n";
    my $diverged = any { !isfinite($_) } map { @$_ } $state->{mean}, @{ $state->{covariance} };
    return $diverged ? (diverged => JSON::PP::true) : %$state;
}

$| = 1;    # Flush stdout after each line.
while (my $message = receive_message()) {
    my %reply;
    eval { %reply = obey($message); 1 } or %reply = (error => $@ =~ s/\n\z//r);
    send_message(turn => $message->{turn}, %reply);
}
