# A Debian machine that is ready to emulate:
#   vagrant up && vagrant ssh -c 'cd rqsafe && make demo'
# RQSAFE_BOX and RQSAFE_BOX_URL choose another box, or another place to get it.
Vagrant.configure("2") do |config|
  config.vm.box = ENV.fetch("RQSAFE_BOX", "cloud-image/debian-12")
  config.vm.box_url = ENV["RQSAFE_BOX_URL"] if ENV["RQSAFE_BOX_URL"]
  config.vm.hostname = "rqsafe"

  # A copy needs no guest additions, and keeps the guest's .venv apart from the host's.
  config.vm.synced_folder ".", "/vagrant", disabled: true
  config.vm.synced_folder ".", "/home/vagrant/rqsafe", type: "rsync",
    rsync__exclude: [".venv/", "build/", "runs/", "*.egg-info/"]

  %w[libvirt virtualbox].each do |provider|
    config.vm.provider provider do |machine|
      machine.cpus = 2
      machine.memory = 4096
    end
  end

  config.vm.provision "shell", privileged: false, inline: <<~SHELL
    set -e
    cd rqsafe
    for step in python venv emulation; do bash tools/setup.sh $step; done
  SHELL
end
